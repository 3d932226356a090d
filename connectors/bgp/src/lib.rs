//! Live BGP feeds for bdrflow: RIS Live and BMP.
