// A secretary or a substitute reads what the ordinary rules open to the one for whom they act. That
// leaves out exceptions, and whatever that person has by delegation in turn.
@id("delegation")
permit (principal, action == Action::"read", resource)
when {
    principal.roles.containsAny(["secretary", "physician", "gp", "nurse"]) &&
    resource.openToDelegator
};
