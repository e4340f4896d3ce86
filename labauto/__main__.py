from labauto.cli import main

main()
