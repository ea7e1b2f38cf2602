//! The manual against the code.

use std::fs;

use crate::support::source;

/// The key of each field in a file of `src/case/spec`.
fn keys(code: &str) -> Vec<&str> {
    let (mut keys, mut renamed) = (Vec::new(), None);
    for line in code.lines().map(str::trim) {
        let field = line.strip_prefix("pub ").and_then(|rest| rest.split_once(": ")).map(|(name, _)| name);
        keys.extend(field.filter(|name| !name.contains(' ')).map(|name| renamed.unwrap_or(name)));
        renamed = line.split_once("rename = \"").and_then(|(_, rest)| rest.split('"').next());
    }
    keys
}

#[test]
fn the_page_on_case_files_lists_every_key() {
    let page = fs::read_to_string(source("docs/case-file.md")).unwrap();
    let quoted = page.split('`').skip(1).step_by(2);
    let listed: Vec<&str> = quoted.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && c != '_')).collect();
    let files = fs::read_dir(source("src/case/spec")).unwrap();
    let code: String = files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let keys = keys(&code);
    assert!(["sigma_mm", "box", "beam_model"].iter().all(|key| keys.contains(key)), "{keys:?}");
    let missing: Vec<_> = keys.into_iter().filter(|key| !listed.contains(key)).collect();
    assert!(missing.is_empty(), "docs/case-file.md lacks {missing:?}");
}
