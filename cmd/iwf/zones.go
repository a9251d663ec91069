package main

// A rule's time_zone is found in the system's database, or else in this copy: a container image may have none.
import _ "time/tzdata"
