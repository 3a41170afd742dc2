use std::fs;
use std::os::unix::fs::symlink;

use hospes_import::Load;

use crate::member::{ANN, Member, folder};

#[test]
fn a_records_file_is_stored_only_from_inside_the_folder() {
    let outer = folder(&[("outside.txt", "not to be loaded")]);
    let inner = outer.path().join("export");
    fs::create_dir_all(inner.join("scans")).unwrap();
    fs::write(inner.join("scans/a.pdf"), "%PDF").unwrap();
    symlink("scans/a.pdf", inner.join("near.pdf")).unwrap();
    symlink("../outside.txt", inner.join("far.txt")).unwrap();
    symlink(outer.path(), inner.join("up")).unwrap();

    let mut member = Member::new();
    let mut load = |file: &str| {
        let records = format!("id,patient,domain,file\nr1,{ANN},somatic,{file}\n");
        fs::write(inner.join("records.csv"), records).unwrap();
        member.run(Load::default(), &inner).map_err(|error| error.to_string())
    };
    let absolute = outer.path().join("outside.txt").display().to_string();
    for file in [
        "../outside.txt",
        &absolute,
        "far.txt",
        "up/outside.txt",
        "scans",
        "gone.txt",
        "./records.csv",
    ] {
        let error = load(file).unwrap_err();
        assert!(error.contains("line 2, column file: ") && !error.contains(".txt"), "{error}");
    }
    for file in ["scans/a.pdf", "scans\\a.pdf", "near.pdf"] {
        load(file).unwrap();
    }
    let record = member.records(ANN).remove(0);
    assert_eq!(
        (&record.content[..], &*record.body.content_type),
        (&b"%PDF"[..], "application/pdf")
    );
}
