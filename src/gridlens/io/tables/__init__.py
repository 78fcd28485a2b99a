"""Tables as people save them. Every table that gridlens reads comes through here."""
