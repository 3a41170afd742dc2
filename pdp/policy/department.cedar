// A physician reads the records of the department in which they hold a post here.
@id("department")
permit (principal, action == Action::"read", resource)
when {
    context.post.own &&
    context.post.role == "physician" &&
    context.post has department &&
    resource has department &&
    context.post.department == resource.department
};
