#![cfg(test)]

mod attachments;
mod consents;
mod fhir;
mod forms;
mod identifiers;
mod loading;
mod member;
mod misnamed;
mod sensitivity;
mod sources;
mod ties;
mod updating;
