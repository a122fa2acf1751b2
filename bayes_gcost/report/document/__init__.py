"""The report as a list of blocks, from which the web page and the Word document are both made."""
