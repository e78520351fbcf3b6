//! Codecs, mixing and files.
