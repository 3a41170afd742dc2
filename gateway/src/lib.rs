//! The interfaces that other systems call.
