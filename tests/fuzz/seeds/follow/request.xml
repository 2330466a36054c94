<l:follow xmlns:l="urn:uuid:fed4e8a6-9eaf-4aec-99d9-d7a1991deea2" wait="20000"><l:server name="" state="1f"/><l:server name="a.example" state="2"/></l:follow>
