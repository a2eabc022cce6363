"""Makes machine code for this processor with LLVM, keeps it in a cache, and runs it."""
