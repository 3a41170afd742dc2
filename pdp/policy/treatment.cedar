// A physician reads the records of a treatment that they, or their department, take part in.
@id("treatment")
permit (principal, action == Action::"read", resource)
when {
    (principal.roles.contains("physician") && resource.treatedByPrincipal) ||
    (context.post.role == "physician" &&
     context.post has department &&
     resource.treatingDepartments.contains(context.post.department))
};
