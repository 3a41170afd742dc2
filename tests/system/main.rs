//! The whole product: the command in processes of its own, and federations inside this one.
#![cfg(test)]

mod support;

mod commands;
mod console;
mod demo;
mod doctor;
mod fhir_records;
mod files;
mod gateway;
mod interfaces;
mod keys;
mod limits;
mod linkage;
mod long_ids;
mod oversight;
mod policy;
mod postgres;
mod probe;
mod processes;
mod proofs;
mod query;
mod release;
mod restrictions;
mod sensitive;
mod sign_in;
mod translation;
mod trust;
