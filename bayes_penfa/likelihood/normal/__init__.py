"""The normal likelihood. Outside `likelihood`, only what is normal-only imports it."""
