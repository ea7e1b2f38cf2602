//! Results appear whole or not at all, and the user's files stay.

use crate::support::{SMALL, Scratch, assert_has};

#[test]
fn a_new_result_removes_the_old_one_and_nothing_else() {
    let scratch = Scratch::with_case(SMALL);
    scratch.write("o/notes.txt", "mine");
    scratch.write("o/dose.mha", "mine too");
    scratch.run("--out o --set output.letd=true");
    assert!(scratch.path("o/letd.npy").exists());
    scratch.run("--out o");
    let listed = scratch.json("o/summary.json")["files"].clone();
    let mut expected: Vec<String> = serde_json::from_value(listed).unwrap();
    expected.extend(["notes.txt".into(), "dose.mha".into()]);
    expected.sort();
    assert_eq!(scratch.list("o"), expected);
    assert!(!scratch.path("o/letd.npy").exists());
    assert_eq!([scratch.text("o/notes.txt"), scratch.text("o/dose.mha")], ["mine", "mine too"]);
}

#[test]
fn a_file_of_the_users_with_a_results_name_stops_the_run() {
    for name in ["dose.npy", "summary.json", "report.html"] {
        let scratch = Scratch::with_case(SMALL);
        scratch.write(&format!("o/{name}"), "{}");
        assert_has(&scratch.fail("run case.toml --device cpu --out o"), &format!("{name} is in the way"));
        assert_eq!(scratch.list("o"), [name]);
        assert_eq!(scratch.text(&format!("o/{name}")), "{}");
    }
}

#[test]
fn a_summary_cannot_claim_files_outside_its_folder() {
    let scratch = Scratch::with_case(SMALL);
    scratch.write("o/summary.json", r#"{"program": "lowbeam", "files": ["summary.json", "../case.toml", ".."]}"#);
    scratch.run("--out o");
    assert_eq!(scratch.text("case.toml"), SMALL);
}

#[test]
fn the_folder_may_be_new_nested_or_the_current_one_but_not_a_file() {
    let scratch = Scratch::new();
    scratch.write("small.toml", SMALL);
    for (option, folder) in [("", "out/small"), ("--out a/b/c/", "a/b/c"), ("--out .", "."), ("--out .", ".")] {
        scratch.succeed(&format!("run small.toml --device cpu {option}"));
        assert!(scratch.path(folder).join("dose.npy").is_file());
    }
    assert!(scratch.list("").iter().all(|name| !name.starts_with('.')));
    assert_has(&scratch.fail("run small.toml --device cpu --out small.toml"), "is a file");
    assert_has(&scratch.fail("run small.toml --device cpu --out small.toml/inside"), "is a file");
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_the_earlier_result_and_the_finished_pieces() {
    use std::process::{Command, Stdio};
    use std::time::Duration;

    let scratch = Scratch::with_case(SMALL);
    scratch.run("--out o");
    let (before, summary) = (scratch.list("o"), scratch.text("o/summary.json"));
    let scenarios: String = (0..1000).map(|i| format!("[[robustness.scenario]]\nrange_percent = {i}e-3\n")).collect();
    scratch.write("case.toml", format!("{SMALL}{scenarios}"));
    let mut command = scratch.command("run case.toml --device cpu --out o --set solver.accuracy=fine");
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    while !scratch.path("o/pieces/00000.piece").exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(5));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert_has(&String::from_utf8_lossy(&output.stderr), "the same command resumes");
    assert_eq!(scratch.list("o").into_iter().filter(|name| name != "pieces").collect::<Vec<_>>(), before);
    assert_eq!(scratch.text("o/summary.json"), summary);
}
