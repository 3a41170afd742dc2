#![cfg(test)]

mod attachments;
mod consents;
mod editions;
mod fhir;
mod forms;
mod identifiers;
mod loading;
mod meaning;
mod member;
mod misnamed;
mod resources;
mod sensitivity;
mod sources;
mod splits;
mod ties;
mod updating;
