//! transcoding
