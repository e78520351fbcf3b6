//! Listing, exporting and verifying.
