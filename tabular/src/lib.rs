//! Reads and rewrites tables as people save them.
