// Only unit 500 and the departments PNE, LOG and PSY may use application X,
@id("application-x")
permit (principal, action == Action::"use", resource)
when { resource.name == "x" }
when {
    context.post.attributes.contains("unit=500") ||
    (context.post has department && ["pne", "log", "psy"].contains(context.post.department))
};

// except trainees
@id("no-trainees")
forbid (principal, action == Action::"use", resource)
when { resource.name == "x" && context.post.attributes.contains("trainee") };

// and two named users.
@id("not-these-two")
forbid (principal, action == Action::"use", resource)
when { resource.name == "x" && principal.users.containsAny(["kim", "lee"]) };
