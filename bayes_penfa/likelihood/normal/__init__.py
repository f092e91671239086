"""The normal likelihood. Outside `likelihood`, only the ECM solver imports it."""
