from gridlens.cli import main

main()
