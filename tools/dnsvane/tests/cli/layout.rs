//! The rules of the source tree that the compiler does not enforce.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::tree;

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

/// Each source file's path below `src`, without `.rs`, and its text.
fn sources() -> Vec<(Vec<String>, String)> {
    let files = tree(&source_folder())
        .into_iter()
        .filter(|path| path.is_file());
    let read = |path: PathBuf| {
        let module = path
            .strip_prefix(source_folder())
            .unwrap()
            .with_extension("");
        let parts = module.iter().map(|part| part.to_str().unwrap().to_owned());
        (parts.collect(), fs::read_to_string(path).unwrap())
    };
    files.map(read).collect()
}

/// The top-level modules that a file names after `crate::`.
fn imports(text: &str) -> Vec<&str> {
    fn first_word(text: &str) -> &str {
        text.trim()
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .next()
            .unwrap()
    }
    let paths = text.split("crate::").skip(1);
    let each = paths.flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list[..list.find('}').unwrap()].split(',').collect(),
        None => vec![rest],
    });
    each.map(first_word)
        .filter(|word| !word.is_empty())
        .collect()
}

#[test]
fn a_module_uses_only_those_that_main_lists_before_it() {
    let main = fs::read_to_string(source_folder().join("main.rs")).unwrap();
    let order: Vec<&str> = main
        .lines()
        .filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';'))
        .collect();
    let rank = |module: &str| {
        order
            .iter()
            .position(|listed| *listed == module)
            .expect(module)
    };
    let mut checked = 0;
    for (path, text) in sources().iter().filter(|(path, _)| path[0] != "main") {
        for import in imports(text) {
            assert!(rank(import) <= rank(&path[0]), "{path:?} uses {import}");
            checked += 1;
        }
    }
    assert!(checked > 100);
}

#[test]
fn no_command_uses_another() {
    for (path, text) in sources().iter().filter(|(path, _)| path[0] == "commands") {
        let to_parent = if path.len() == 2 || path[2] == "mod" {
            "super::"
        } else {
            "super::super::"
        };
        let code = text.split("#[cfg(test)]").next().unwrap();
        assert!(
            !code.contains("crate::commands") && !code.contains(to_parent),
            "{path:?}"
        );
    }
}
