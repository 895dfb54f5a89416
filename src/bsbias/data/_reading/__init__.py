"""The parts of `bsbias.read_quotes`, from bytes to screened rows in our columns."""
