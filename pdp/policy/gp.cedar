// The patient's registered GP reads everything.
@id("gp")
permit (principal, action == Action::"read", resource)
when { principal.roles.contains("gp") && context.registered };
