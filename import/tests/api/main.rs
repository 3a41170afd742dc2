#![cfg(test)]

mod attachments;
mod identifiers;
mod loading;
mod member;
mod updating;
