// A physician who gives a reason reads what no other rule opened: everything at their own member,
// and unprotected records at a peer. It is in the audit log before anything is released.
@id("overrule")
permit (principal, action == Action::"read", resource)
when { principal.roles.contains("physician") && context.overrule }
when { context.atHome || !resource.protected };
