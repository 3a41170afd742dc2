// Timed exceptions. rights.csv says who may make them, and hospes.toml how long they last.

// Whoever has opened a patient reads as if on the patient's ward: unprotected records, and, for a
// physician, those of their discipline. At a peer it counts only for a physician who gives care.
@id("opening")
permit (principal, action == Action::"read", resource)
when {
    context has opening &&
    (context.atHome || (context.opening == "care" && context.post.role == "physician"))
}
when {
    !resource.protected ||
    (context.atHome &&
     context.post.role == "physician" &&
     context.post has discipline &&
     resource has discipline &&
     context.post.discipline == resource.discipline)
};

// Emergency access opens one protected record.
@id("emergency")
permit (principal, action == Action::"read", resource)
when { context.emergency && resource.protected };
