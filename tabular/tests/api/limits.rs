use std::io::{self, Cursor, Read};

use hospes_tabular::{Cause, MAX_CELL, MAX_COLUMNS, Options, Table};

use crate::{cells, read};

/// A file without end, so that a reader which waits for the row's end never returns.
struct Endless(std::iter::Cycle<std::vec::IntoIter<u8>>);

impl Read for Endless {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        out.fill_with(|| self.0.next().unwrap());
        Ok(out.len())
    }
}

fn refusal(start: &'static str, repeated: &str) -> Cause {
    let input = Cursor::new(start).chain(Endless(Vec::from(repeated).into_iter().cycle()));
    let table = Table::from_reader("in.csv", input, &["a"], &Options::default());
    table.and_then(|table| cells(table, &["a"])).unwrap_err().cause
}

#[test]
fn an_endless_cell_or_row_is_refused() {
    assert!(matches!(refusal("", "x"), Cause::CellTooLong));
    assert!(matches!(refusal("a,b\n", "x"), Cause::CellTooLong));
    assert!(matches!(refusal("a,b\n", " "), Cause::CellTooLong));
    assert!(matches!(refusal("a,b\n1,\"", "x\n"), Cause::CellTooLong));
    assert!(matches!(refusal("a,b\n", ","), Cause::TooManyColumns));
    assert!(matches!(refusal("a,b\n", &format!("{},", "x".repeat(999))), Cause::RowTooLong));
}

#[test]
fn the_limits_are_exact() {
    let with_cell = |length| read(format!("a,b\n{},1\n", "x".repeat(length)), &["a"]);
    assert_eq!(with_cell(MAX_CELL).unwrap().concat().len(), MAX_CELL);
    assert!(matches!(with_cell(MAX_CELL + 1).unwrap_err().cause, Cause::CellTooLong));

    let with_columns = |count: usize| read(format!("a,b\n1{}\n", ",".repeat(count - 1)), &["a"]);
    assert_eq!(with_columns(MAX_COLUMNS).unwrap(), ["1"]);
    assert!(matches!(with_columns(MAX_COLUMNS + 1).unwrap_err().cause, Cause::TooManyColumns));
}

#[test]
fn a_row_reads_the_same_wherever_a_block_ends_in_it() {
    let tricky = "\"x\"\"\r\ny\",é\r\nz,\"\"\r\n";
    for shift in 0..tricky.len() {
        let filler = "f".repeat((256 << 10) - "a,b\r\n,\r\n".len() - shift);
        let rows = read(format!("a,b\r\n{filler},\r\n{tricky}"), &["a", "b"]).unwrap();
        assert_eq!(rows[1..], ["x\"\r\ny|é", "z|"], "{shift}");
    }
}
