<redirect xmlns="urn:ietf:params:xml:ns:lost1" target="a.example" source="fg.example"><n:nearest xmlns:n="urn:uuid:fed4e8a6-9eaf-4aec-99d9-d7a1991deea2">48.2 16.37</n:nearest></redirect>
