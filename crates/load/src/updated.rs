//! The changes that an UPDATE has applied. The INSERT after it need not look them up in the target again.

use std::fmt::Write;

/// A bit for each number in the column `kadb_row`, in the order of `get_bit`.
#[derive(Default)]
pub struct Updated(Vec<u8>);

impl Updated {
    pub fn add(&mut self, number: usize) {
        if self.0.len() <= number / 8 {
            self.0.resize(number / 8 + 1, 0);
        }
        self.0[number / 8] |= 1 << (number % 8);
    }

    /// The condition that the change `source` is not among them.
    pub(crate) fn lacks_source(&self) -> String {
        if self.0.is_empty() {
            return "true".into();
        }
        let mut digits = String::new();
        for byte in &self.0 {
            let _ = write!(digits, "{byte:02x}");
        }
        format!(
            "CASE WHEN source.kadb_row >= {} THEN true \
             ELSE pg_catalog.get_bit(E'\\\\x{digits}'::pg_catalog.bytea, source.kadb_row::integer) = 0 END",
            8 * self.0.len()
        )
    }
}
