//! Crashes and failing disks.
