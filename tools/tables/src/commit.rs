//! Makes many renames and removals one change. A plan is synced first, so that after a crash the next dnsvane to open
//! the dataset finishes the change. Callers hold the dataset's lock.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::dataset::{create_private_file, create_private_folder, list_all, name};
use crate::error::At;

pub(crate) const STAGE_PREFIX: &str = ".stage-";
const PLAN: &str = ".plan";

/// Paths are relative to the dataset's folder.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) renames: Vec<(PathBuf, PathBuf)>,
    pub(crate) removals: Vec<PathBuf>,
}

impl Plan {
    /// If this fails, the dataset is as it was.
    pub(crate) fn commit(&self, root: &Path, stage: &Path) -> Result<()> {
        let prepared = self.prepare(root, stage).and_then(|()| self.rename(root));
        if prepared.is_err() {
            for (from, to) in &self.renames {
                // Most of these never happened.
                let _ = fs::rename(root.join(to), root.join(from));
                remove_empty_parents(root, to);
            }
            let _ = fs::remove_file(stage.join(PLAN));
        }
        prepared.and_then(|()| self.remove(root))
    }

    fn prepare(&self, root: &Path, stage: &Path) -> Result<()> {
        self.folders(root)
            .iter()
            .try_for_each(|folder| create_private_folder(folder))?;
        let (owner, files) = (
            root.metadata().at("open", root)?,
            self.renames.iter().map(|(from, _)| root.join(from)),
        );
        self.folders(root)
            .into_iter()
            .chain(files)
            .for_each(|path| inherit_owner(&path, &owner));
        let draft = stage.join(".draft");
        let write = |mut file: File| {
            file.write_all(&serde_json::to_vec(self)?)
                .and_then(|()| file.sync_data())
        };
        create_private_file(&draft)
            .and_then(write)
            .at("write", &draft)?;
        fs::rename(&draft, stage.join(PLAN)).at("rename", &draft)?;
        sync_folder(stage)
    }

    /// The folders that gain an entry.
    fn folders(&self, root: &Path) -> BTreeSet<PathBuf> {
        self.renames
            .iter()
            .flat_map(|(_, to)| to.ancestors().skip(1))
            .map(|folder| root.join(folder))
            .collect()
    }

    fn rename(&self, root: &Path) -> Result<()> {
        for (from, to) in self
            .renames
            .iter()
            .filter(|(from, _)| root.join(from).exists())
        {
            fs::rename(root.join(from), root.join(to)).at("create", &root.join(to))?;
        }
        self.folders(root)
            .iter()
            .try_for_each(|folder| sync_folder(folder))
    }

    fn remove(&self, root: &Path) -> Result<()> {
        remove(
            root,
            &self
                .removals
                .iter()
                .map(|file| root.join(file))
                .collect::<Vec<_>>(),
        )
    }
}

/// Removes files under `root`, and the folders that they leave empty.
pub(crate) fn remove(root: &Path, files: &[PathBuf]) -> Result<()> {
    for file in files {
        match fs::remove_file(file) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            removed => removed.at("remove", file)?,
        }
    }
    let folders: BTreeSet<_> = files.iter().filter_map(|file| file.parent()).collect();
    folders
        .into_iter()
        .filter(|folder| folder.exists())
        .try_for_each(sync_folder)?;
    files
        .iter()
        .filter_map(|file| file.strip_prefix(root).ok())
        .for_each(|file| remove_empty_parents(root, file));
    Ok(())
}

fn remove_empty_parents(root: &Path, file: &Path) {
    let is_visible = |folder: &&Path| !name(folder).is_empty() && !name(folder).starts_with('.');
    // This fails, as it should, on a folder that still holds something.
    let _ = file
        .ancestors()
        .skip(1)
        .take_while(is_visible)
        .try_for_each(|folder| fs::remove_dir(root.join(folder)));
}

/// Keeps what root adds to a service's dataset open to that service. For anyone else it fails, and nothing changes.
pub fn inherit_owner(path: &Path, from: &fs::Metadata) {
    if path
        .symlink_metadata()
        .is_ok_and(|ours| ours.uid() == 0 && from.uid() != 0)
    {
        let _ = lchown(path, Some(from.uid()), Some(from.gid()));
    }
}

pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .at("sync", folder)
}

/// Whether a stage has got as far as a plan, which must then be carried out.
pub(crate) fn is_planned(stage: &Path) -> bool {
    stage.join(PLAN).exists()
}

/// Finishes or discards the stages whose process has died. A live stage holds a lock on its folder.
pub(crate) fn recover(root: &Path) -> Result<()> {
    for stage in list_all(root)?
        .into_iter()
        .filter(|path| name(path).starts_with(STAGE_PREFIX))
    {
        if !File::open(&stage).is_ok_and(|folder| folder.try_lock().is_ok()) {
            continue;
        }
        if is_planned(&stage) {
            let path = stage.join(PLAN);
            let plan: Plan = fs::read(&path)
                .and_then(|plan| Ok(serde_json::from_slice(&plan)?))
                .at("read", &path)?;
            let paths = plan
                .renames
                .iter()
                .flat_map(|(from, to)| [from, to])
                .chain(&plan.removals);
            // A dataset may come from someone else, and its plan must not reach outside it.
            if paths
                .flat_map(|path| path.components())
                .all(|part| matches!(part, std::path::Component::Normal(_)))
            {
                plan.folders(root)
                    .iter()
                    .try_for_each(|folder| create_private_folder(folder))?;
                plan.rename(root)?;
                plan.remove(root)?;
            }
        }
        fs::remove_dir_all(&stage).at("remove", &stage)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_after_the_plan_is_finished_and_one_before_it_is_discarded() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path();
        for file in [
            ".stage-a/.0.part",
            ".stage-a/.1.part",
            ".stage-b/.0.part",
            "runs/date=1/old.parquet",
        ] {
            fs::create_dir_all(root.join(file).parent().unwrap()).unwrap();
            fs::write(root.join(file), file).unwrap();
        }
        let rename = |from: &str, to: &str| (from.into(), to.into());
        let plan = Plan {
            renames: vec![
                rename(".stage-a/.0.part", "flows/date=2/a.parquet"),
                rename(".stage-a/.1.part", "runs/date=2/a.parquet"),
            ],
            removals: vec!["runs/date=1/old.parquet".into()],
        };
        plan.prepare(root, &root.join(".stage-a")).unwrap();
        fs::rename(root.join(&plan.renames[0].0), root.join(&plan.renames[0].1)).unwrap();

        recover(root).unwrap();
        assert_eq!(
            list_all(root).unwrap(),
            [root.join("flows"), root.join("runs")]
        );
        assert_eq!(
            list_all(&root.join("runs")).unwrap(),
            [root.join("runs/date=2")]
        );
        assert_eq!(
            fs::read_to_string(root.join("runs/date=2/a.parquet")).unwrap(),
            ".stage-a/.1.part"
        );
    }
}
