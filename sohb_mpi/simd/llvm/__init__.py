"""The only LLVM-level code. It uses no instruction of any one processor."""
