//! The owner and permissions of a map, which the files that are made from it inherit. They exist
//! only on Unix.

use std::fs::File;
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

#[derive(Clone, Copy)]
#[cfg_attr(not(unix), allow(dead_code))]
pub struct Access {
    user: u32,
    group: u32,
    /// The permissions for a file.
    mode: u32,
}

#[cfg(unix)]
impl Access {
    /// Returns the access to a file, or to the files in a folder.
    pub fn of(path: &Path) -> Option<Self> {
        let file = path.metadata().ok()?;
        Some(Self { user: file.uid(), group: file.gid(), mode: file.mode() & 0o666 })
    }

    /// Removes the permissions that the file at `path` lacks, if it exists.
    pub fn limited_by(self, path: &Path) -> Self {
        Self { mode: self.mode & Self::of(path).map_or(0o666, |other| other.mode), ..self }
    }

    pub fn for_owner_only(self) -> Self {
        Self { mode: 0o600, ..self }
    }

    /// Also sets the owner, so that a service can still read a map that root has replaced. Users
    /// other than root can set at most the group.
    pub fn apply_to(self, file: &File) -> io::Result<()> {
        use std::os::unix::fs::fchown;
        drop(
            fchown(file, Some(self.user), Some(self.group))
                .or_else(|_| fchown(file, None, Some(self.group))),
        );
        // Whoever may read a folder may enter it, and its owner may replace its files.
        let for_folder =
            if file.metadata()?.is_dir() { (self.mode & 0o444) >> 2 | 0o700 } else { 0 };
        file.set_permissions(PermissionsExt::from_mode(self.mode | for_folder))
    }
}

#[cfg(not(unix))]
impl Access {
    pub fn of(_: &Path) -> Option<Self> {
        None
    }

    pub fn limited_by(self, _: &Path) -> Self {
        self
    }

    pub fn for_owner_only(self) -> Self {
        self
    }

    pub fn apply_to(self, _: &File) -> io::Result<()> {
        Ok(())
    }
}

/// Creates a folder unless it exists, and lets only its owner open it.
pub fn make_private_folder(path: &Path) -> io::Result<()> {
    std::fs::create_dir_all(path)?;
    // Some file systems have no permissions.
    let private = Access::of(path).map(Access::for_owner_only);
    private
        .iter()
        .for_each(|access| drop(File::open(path).and_then(|folder| access.apply_to(&folder))));
    Ok(())
}
