"""Writers of other tools' languages, so that those tools can check a design."""
