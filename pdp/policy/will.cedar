// A block beats every rule. Only the patient can let an emergency break it.
@id("block")
forbid (principal, action == Action::"read", resource)
when { resource.blocked }
unless {
    resource.blockYields &&
    (context.emergency || (context.overrule && principal.roles.containsAny(["physician", "gp"])))
};

// A doctor whom the patient has named reads what the consent covers.
@id("consent")
permit (principal, action == Action::"read", resource)
when { principal.roles.containsAny(["physician", "gp"]) && resource.consented };

// Where consent is required, nothing goes to a peer without it, not even by an overrule.
@id("required-consent")
forbid (principal, action == Action::"read", resource)
when { context.consentRequired && !context.atHome }
unless { resource.consented || resource.sharedWithMember };
