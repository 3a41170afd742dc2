#![cfg(test)]

mod accounts;
mod authzen;
mod client;
mod feed;
mod fhir;
mod gpas;
mod listener;
mod member;
mod mii;
mod pixm;
mod reflection;
mod settings;
mod xml;
