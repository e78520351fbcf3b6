//! Answers the kernel's requests.

use std::ffi::OsStr;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::*;

use crate::tree::{Content, Names, Tree};
use crate::{Shared, State};

/// The kernel remembers nothing, so that a fault takes effect at once.
const TTL: &Duration = &Duration::ZERO;
const BLOCK: u32 = 4096;
const BLOCKS: u64 = 1 << 24;

pub(crate) struct Served {
    shared: Arc<Shared>,
    mount: u64,
    owner: (u32, u32),
}

/// Sends the error, or else what `$send` makes of the value.
macro_rules! answer {
    ($reply:ident, $result:expr, |$value:pat_param| $send:expr) => {
        match $result {
            Ok($value) => $send,
            Err(error) => $reply.error(error),
        }
    };
}

impl Served {
    pub(crate) fn new(shared: Arc<Shared>, mount_point: &Metadata) -> Self {
        let mount = shared.state.lock().mount;
        Self { shared, mount, owner: (mount_point.uid(), mount_point.gid()) }
    }

    fn with<T>(&self, work: impl FnOnce(&mut State) -> Result<T, Errno>) -> Result<T, Errno> {
        let mut state = self.shared.state.lock();
        self.shared.resumed.wait_while(&mut state, |state| state.is_stalled);
        if state.mount == self.mount { work(&mut state) } else { Err(Errno::EIO) }
    }

    fn attributes(&self, work: impl FnOnce(&mut State) -> Result<u64, Errno>) -> Result<FileAttr, Errno> {
        self.with(|state| {
            let number = work(state)?;
            let size = state.tree.bytes(number).map_or(0, |bytes| bytes.len() as u64);
            Ok(FileAttr {
                ino: INodeNo(number),
                size,
                blocks: size.div_ceil(512),
                atime: UNIX_EPOCH,
                mtime: UNIX_EPOCH,
                ctime: UNIX_EPOCH,
                crtime: UNIX_EPOCH,
                kind: kind(&mut state.tree, number),
                perm: state.tree.node(number).mode,
                nlink: 1,
                uid: self.owner.0,
                gid: self.owner.1,
                rdev: 0,
                blksize: BLOCK,
                flags: 0,
            })
        })
    }

    fn add(&self, parent: INodeNo, name: &OsStr, mode: u32, empty: Content) -> Result<FileAttr, Errno> {
        self.attributes(
            |state| if state.is_full { Err(Errno::ENOSPC) } else { state.tree.add(parent.0, name, mode, empty) },
        )
    }

    fn sync(&self, node: INodeNo, reply: ReplyEmpty) {
        let synced = self.with(|state| {
            state.tree.sync(node.0);
            Ok(())
        });
        answer!(reply, synced, |()| reply.ok());
    }
}

fn kind(tree: &mut Tree, number: u64) -> FileType {
    if tree.bytes(number).is_ok() { FileType::RegularFile } else { FileType::Directory }
}

impl Filesystem for Served {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let found = self.attributes(|state| state.tree.find(parent.0, name));
        answer!(reply, found, |found| reply.entry(TTL, &found, Generation(0)));
    }

    fn getattr(&self, _: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        answer!(reply, self.attributes(|_| Ok(node.0)), |found| reply.attr(TTL, &found));
    }

    #[rustfmt::skip]
    fn setattr(
        &self, _: &Request, node: INodeNo, mode: Option<u32>, _: Option<u32>, _: Option<u32>, size: Option<u64>,
        _: Option<TimeOrNow>, _: Option<TimeOrNow>, _: Option<SystemTime>, _: Option<FileHandle>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<SystemTime>, _: Option<BsdFileFlags>, _: bool, reply: ReplyAttr,
    ) {
        let changed = self.attributes(|state| {
            if let Some(mode) = mode {
                state.tree.node(node.0).mode = (mode & 0o7777) as u16;
            }
            if let Some(size) = size {
                state.tree.bytes(node.0)?.resize(size as usize, 0);
            }
            Ok(node.0)
        });
        answer!(reply, changed, |changed| reply.attr(TTL, &changed));
    }

    fn mkdir(&self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: Owner, reply: ReplyEntry) {
        let made = self.add(parent, name, mode, Content::Folder(Names::new()));
        answer!(reply, made, |made| reply.entry(TTL, &made, Generation(0)));
    }

    #[rustfmt::skip]
    fn create(
        &self, _: &Request, parent: INodeNo, name: &OsStr, mode: u32, _: u32, _: i32, _: bool, _: Owner,
        reply: ReplyCreate,
    ) {
        let made = self.add(parent, name, mode, Content::File(Vec::new()));
        made.iter().for_each(|made| self.shared.state.lock().tree.hold(made.ino.0));
        answer!(reply, made, |made| reply.created(TTL, &made, Generation(0), FileHandle(0), FopenFlags::empty()));
    }

    fn open(&self, _: &Request, file: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        self.shared.state.lock().tree.hold(file.0);
        reply.opened(FileHandle(0), FopenFlags::empty());
    }

    #[rustfmt::skip]
    fn release(
        &self, _: &Request, file: INodeNo, _: FileHandle, _: OpenFlags, _: Option<LockOwner>, _: bool, reply: ReplyEmpty,
    ) {
        self.shared.state.lock().tree.let_go(file.0);
        reply.ok();
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let removed = self.with(|state| {
            let folder = state.tree.find(parent.0, name)?;
            if state.tree.names(folder)?.is_empty() { state.tree.remove(parent.0, name) } else { Err(Errno::ENOTEMPTY) }
        });
        answer!(reply, removed, |_| reply.ok());
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        let removed = self.with(|state| state.tree.remove(parent.0, name).map(|file| state.tree.let_go(file)));
        answer!(reply, removed, |()| reply.ok());
    }

    #[rustfmt::skip]
    fn rename(
        &self, _: &Request, from: INodeNo, name: &OsStr, to: INodeNo, new_name: &OsStr, _: RenameFlags,
        _: Option<Owner>, reply: ReplyEmpty,
    ) {
        let moved = self.with(|state| {
            let node = state.tree.remove(from.0, name)?;
            let replaced = state.tree.names(to.0)?.insert(new_name.to_owned(), node);
            Ok(replaced.inspect(|file| state.tree.let_go(*file)))
        });
        answer!(reply, moved, |_| reply.ok());
    }

    #[rustfmt::skip]
    fn read(
        &self, _: &Request, file: INodeNo, _: FileHandle, offset: u64, size: u32, _: OpenFlags, _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let read = self.with(|state| {
            let rest = state.tree.bytes(file.0)?.get(offset as usize..).unwrap_or_default();
            Ok(rest[..rest.len().min(size as usize)].to_vec())
        });
        answer!(reply, read, |bytes| reply.data(&bytes));
    }

    #[rustfmt::skip]
    fn write(
        &self, _: &Request, file: INodeNo, _: FileHandle, offset: u64, data: &[u8], _: WriteFlags, _: OpenFlags,
        _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let written = self.with(|state| {
            let (bytes, end) = (state.tree.bytes(file.0)?, offset as usize + data.len());
            if state.is_full && end > bytes.len() {
                return Err(Errno::ENOSPC);
            }
            bytes.resize(bytes.len().max(end), 0);
            bytes[offset as usize..end].copy_from_slice(data);
            Ok(data.len() as u32)
        });
        answer!(reply, written, |len| reply.written(len));
    }

    fn fsync(&self, _: &Request, file: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(file, reply);
    }

    fn fsyncdir(&self, _: &Request, folder: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.sync(folder, reply);
    }

    fn readdir(&self, _: &Request, folder: INodeNo, _: FileHandle, offset: u64, mut reply: ReplyDirectory) {
        // A node's number is its offset, which stays right while other names come and go.
        let listed = self.with(|state| {
            let mut names: Vec<_> = state.tree.names(folder.0)?.clone().into_iter().collect();
            names.retain(|&(_, number)| number > offset);
            names.sort_by_key(|&(_, number)| number);
            Ok(names
                .into_iter()
                .any(|(name, number)| reply.add(INodeNo(number), number, kind(&mut state.tree, number), name)))
        });
        answer!(reply, listed, |_| reply.ok());
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let free = self.with(|state| Ok(if state.is_full { 0 } else { BLOCKS }));
        answer!(reply, free, |free| reply.statfs(BLOCKS, free, free, BLOCKS, free, BLOCK, 255, BLOCK));
    }
}
