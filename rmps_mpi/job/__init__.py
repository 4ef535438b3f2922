"""From a user's text to checked points. The only user of PyYAML."""
