"""From draws to answers. Everything here reads only a fit."""
