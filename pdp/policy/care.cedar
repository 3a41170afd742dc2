// The first three rules open unprotected records, and those of a domain that their row names.

// A doctor to whom, or to whose department, the patient is referred.
@id("referral")
permit (principal, action == Action::"read", resource)
when { ["physician", "gp"].contains(context.post.role) && context.care.referred }
when { !resource.protected || context.care.referredInDomain };

// Those who prepare a planned visit, from 14 days before it until it ends.
@id("visit")
permit (principal, action == Action::"read", resource)
when { ["physician", "gp", "nurse"].contains(context.post.role) }
when { context.care has untilVisit && context.care.untilVisit <= duration("14d") }
when {
    !resource.protected ||
    (context.care has untilVisitInDomain && context.care.untilVisitInDomain <= duration("14d"))
};

// The patient's care team.
@id("team")
permit (principal, action == Action::"read", resource)
when { principal.roles.containsAny(["physician", "gp", "nurse"]) && context.care.inTeam }
when { !resource.protected || context.care.inTeamInDomain };

// Whoever has a document to write or sign reads its treatment's records, until that is done.
@id("task")
permit (principal, action == Action::"read", resource)
when { principal.roles.containsAny(["physician", "gp", "nurse", "secretary"]) && resource.tasked };
