// The first two rules hold while the patient stays in the physician's department, and 14 days after.

// A physician on the patient's ward, here or at a peer, reads unprotected records.
@id("ward")
permit (principal, action == Action::"read", resource)
when {
    context.post.role == "physician" &&
    context.post has sinceStay &&
    context.post.sinceStay < duration("14d")
}
when { !resource.protected };

// One who holds that post here also reads records of its discipline, in any domain.
@id("discipline")
permit (principal, action == Action::"read", resource)
when {
    context.post.role == "physician" &&
    context.post has sinceStay &&
    context.post.sinceStay < duration("14d")
}
when {
    context.post.own &&
    context.post has discipline &&
    resource has discipline &&
    context.post.discipline == resource.discipline
};

// A nurse reads unprotected records of a patient on their own ward, and for a day after.
@id("nurse")
permit (principal, action == Action::"read", resource)
when {
    context.post.own &&
    context.post.role == "nurse" &&
    context.post has sinceStay &&
    context.post.sinceStay < duration("24h")
}
when { !resource.protected };
