//! The whole product: the command in processes of its own, and federations inside this one.
#![cfg(test)]

#[allow(dead_code, reason = "not yet used by every test")]
mod support;

mod commands;
mod demo;
mod processes;
