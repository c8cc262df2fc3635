"""A policy that plays any city: message passing over its pairs and busy places, which bids in the auction."""
