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
mod ties;
mod updating;
