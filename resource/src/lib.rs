//! FHIR resources in JSON: read and written without changing a number, and kept valid when a
//! reference is taken out. No I/O.

pub mod json;
pub mod references;
