"""Information structures: what bidders know of their number and their types."""
