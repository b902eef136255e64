"""What a program or a notebook calls, where that spans the layers below."""
