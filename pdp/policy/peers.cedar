// A query may go to any peer, which decides on its own records.
@id("ask")
permit (principal, action == Action::"ask", resource);

// Nothing about the patient is sent to a peer that they have blocked, or for a practitioner whom
// they have blocked.
@id("block")
forbid (principal, action == Action::"ask", resource)
when { resource.blocked }
unless {
    resource.blockYields && context.overrule && principal.roles.containsAny(["physician", "gp"])
};
