//! Prints how many elements (prefixes announced or withdrawn) bgpkit-parser
//! finds in the bzip2 MRT files named on the command line.

use bgpkit_parser::BgpkitParser;
use bzip2::bufread::MultiBzDecoder;
use std::fs::File;
use std::io::{BufReader, Result};

const BUFFER: usize = 1 << 16;

fn main() -> Result<()> {
    let mut elements = 0;
    for name in std::env::args().skip(1) {
        // This is the decoder that BgpkitParser::new would pick. The outer
        // buffer saves it two small reads for each record.
        let file = BufReader::with_capacity(BUFFER, File::open(name)?);
        let content = BufReader::with_capacity(BUFFER, MultiBzDecoder::new(file));
        elements += BgpkitParser::from_reader(content).into_elem_iter().count();
    }
    println!("{elements}");
    Ok(())
}
