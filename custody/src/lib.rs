//! Keeps a keyring encrypted at rest.
