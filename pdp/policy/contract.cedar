// A contract opens nothing by itself: it makes a peer's word count for more.

// A physician who treats the patient at the peer reads what the contract covers.
@id("contract-treatment")
permit (principal, action == Action::"read", resource)
when { resource.underContract && context.post.role == "physician" && context.post.treatsAtSource };

// One on the patient's ward at the peer reads the covered records of their own discipline.
@id("contract-discipline")
permit (principal, action == Action::"read", resource)
when { resource.underContract && resource.protected }
when {
    !context.post.own &&
    context.post.role == "physician" &&
    context.post has sinceStay &&
    context.post.sinceStay < duration("14d")
}
when {
    context.post has discipline &&
    resource has discipline &&
    context.post.discipline == resource.discipline
};
