<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <vehicle id="b" type="bus" depart="7:01:00"><route edges="e" /></vehicle>
</routes>
