#![cfg(test)]

mod attachments;
mod fhir;
mod identifiers;
mod loading;
mod member;
mod ties;
mod updating;
