"""What the formats share: the volume and its header, streams, errors and the list of formats."""
